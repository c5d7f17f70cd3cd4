"""The store suite over Ceph's gateway, or the server that AOFKIT_STORE names: minio, garage, seaweedfs or azurite."""

import os

from support.s3 import BucketStore
from support.store_servers import store_server
from support.store_suite import suite_over

BucketShipping, BucketBackups = suite_over(lambda space: BucketStore(space, server=store_server(os.environ.get("AOFKIT_STORE", "ceph"))))

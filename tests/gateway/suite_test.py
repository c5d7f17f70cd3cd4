"""The store suite over Ceph's gateway."""

from support.s3 import BucketStore
from support.store_suite import suite_over

BucketShipping, BucketBackups = suite_over(BucketStore)

apiVersion: v2
name: aofkit
description: A Redis or Valkey server that comes back from its store by itself; or aofd alone, for a server or cluster that something else runs
version: 0.1.0
appVersion: 0.1.0

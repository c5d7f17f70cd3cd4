#include "tools/aofd/daemon_spec.h"

#include "tools/cli/shared_options.h"
#include "tools/cli/store_options.h"

namespace aofkit::cli {

OptionSpecs rewrite_options() {
  return {
      {"auto-aof-rewrite-percentage", "N",
       "Rewrite after this much growth; 0 is off (default: 100)"},
      {"auto-aof-rewrite-min-size", "SIZE", "But not for growth below this size (default: 64mb)"},
      {"rewrite-max-size", "SIZE", "Also rewrite above this size, after a tenth of growth"},
      {"rewrite-window", "HH:MM-HH:MM",
       "Start rewrites only in this stretch of local time, unless the AOF is above "
       "--rewrite-max-size"},
      {"rewrite-jitter", "DURATION",
       "Wait a random time up to this before each, to spread hosts apart"},
      {"rewrite-backoff", "DURATION",
       "The first wait once rewrites keep failing; it doubles each time (default: 1m)"},
      {"rewrite-backoff-max", "DURATION", "The longest wait (default: 1h)"},
      {"rewrite-backoff-after", "N", "The failure in a row from which to wait (default: 3)"}};
}

CommandSpec daemon_spec() {
  return {
      "aofd",
      "[PATH]",
      "Watch a live AOF directory, schedule its rewrites, and archive it",
      "With PATH, which is a server's dir, its AOF directory or its redis.conf, aofd watches that "
      "directory and never writes in it. With --replicaof it attaches to a primary as a replica "
      "instead, and is itself the owner of the archive.\n"
      "It serves a status page at /, and /status, /manifest, /healthz, /livez, /readyz and "
      "/metrics over HTTP, "
      "read-only. SIGUSR1 forces a "
      "rewrite, or a full sync that is being held back; SIGUSR2 starts a drill; SIGHUP reads the "
      "config file again; SIGTERM stops it "
      "cleanly.\n"
      "Each option can also come from the environment: --store-keep is AOFD_STORE_KEEP, and PATH "
      "is AOFD_PATH. With _FILE after the name, the value is the first line of that file. The "
      "command line overrules the environment, and that overrules the config file.",
      joined(
          {under("Choose what to protect",
                 {{{"redis", "URL",
                    "The server of PATH, to be asked for rewrites and for how it stands: redis://, "
                    "rediss:// or unix://"},
                   {"replicaof", "URL",
                    "The primary to archive over replication, in place of PATH; HOST:PORT will do. "
                    "With "
                    "redis+sentinel://HOST:PORT[,HOST:PORT...]/NAME it follows failovers"},
                   {"cluster", "", "Archive every shard of the cluster that the URL is a node of"},
                   {"share", "NUMBER/COUNT",
                    "Take only this share of the shards, where COUNT aofd divide a cluster"}},
                  name_options()}),
           under("Keep an archive",
                 {{{"archive", "DIR", "Keep every command here, for aofctl restore"}},
                  retention_options(),
                  {{"require-archive", "",
                    "Never create an archive: a volume that is not mounted looks just like a first "
                    "start"},
                   {"keep-settings", "",
                    "Also keep the server's settings and ACL users, which hold secrets, for aofctl "
                    "restore to give back"},
                   {"appendfsync", "always|everysec|no",
                    "When the archive is synced (default: everysec)"}},
                  claim_options()}),
           under("Outlive the host",
                 {{{"store", "STORE",
                    "Ship the archive here: s3://BUCKET/PREFIX, az://CONTAINER/PREFIX or "
                    "file:///FOLDER; may be given twice",
                    true},
                   {"store-interval", "DURATION",
                    "Ship new writes this often, or at every 16 MiB (default: 10s)"},
                   {"store-max-lag", "DURATION",
                    "Be unhealthy while the store is further behind than this (default: 5m)"}},
                  store_writing_options()}),
           under("Prove that it restores", {{{"drill-every", "DURATION",
                                              "Restore and load the newest second, and replay the "
                                              "history, this often, such as 24h (default: never)"},
                                             {"verify-every", "DURATION",
                                              "Read the archive's checksums through this often, "
                                              "slowly; 0 is never (default: 7d)"},
                                             identity_option()}}),
           under("Schedule rewrites",
                 {rewrite_options(),
                  {{"allow-newer-rdb", "",
                    "With --replicaof, accept bases that the primary may be too old to read"}}}),
           under("Set up the scratch server, for drills and for rewrites under --replicaof",
                 {scratch_options()}),
           under("Connect to the server",
                 {sign_in_options(),
                  {{"repl-timeout", "DURATION",
                    "Reconnect when the primary has been silent this long (default: 60s)"}}}),
           under("Connect to sentinels", {sentinel_options()}),
           under("Run and watch aofd",
                 {{{"config", "FILE",
                    "Read options from this file, as 'name = value' lines; PATH is 'path'. For "
                    "several servers, start the lines of each with [NAME]"},
                   {"check-config", "",
                    "Say whether the options are valid, and exit. It writes nothing, and connects "
                    "to nothing"},
                   {"listen", "HOST:PORT",
                    "Where the page and the metrics are served (default: 127.0.0.1:9379)"},
                   {"label", "NAME=VALUE",
                    "Add this label to the server's metrics; may be repeated", true},
                   {"wait-for-server", "DURATION",
                    "After SIGTERM, go on until the server has stopped too, for up to this long "
                    "(default: 0)"},
                   {"version", "", "Show the version"},
                   {"help", "", "Show this help"}}})}),
      {"aofd /var/lib/redis --redis redis://127.0.0.1:6379 --archive /backup/redis --keep 7d",
       "aofd /var/lib/redis --archive /backup/redis --store s3://backups/redis --encrypt-to "
       "age1...",
       "aofd --replicaof redis://10.0.0.5:6379 --archive /backup/redis --appendfsync always",
       "aofd --replicaof redis://10.0.0.5:7000 --cluster --archive /backup/cluster"}};
}

}  // namespace aofkit::cli

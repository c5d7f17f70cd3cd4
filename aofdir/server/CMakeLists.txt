aofkit_folder(server USES io codec
              PUBLIC_HEADERS redis_conf.h scratch_options.h server_version.h usage.h)
target_link_libraries(aofkit_server PRIVATE OpenSSL::SSL aofkit::libhiredis Threads::Threads)

add_subdirectory(io)
add_subdirectory(codec)
add_subdirectory(server)
aofkit_folder(aofdir USES manifest io codec server
              SUBFOLDERS locate scan read convert startup write slices scratch
              PUBLIC_HEADERS appender.h claim.h loader.h location.h owned_directory.h view.h)
target_link_libraries(aofkit_aofdir PRIVATE Threads::Threads)

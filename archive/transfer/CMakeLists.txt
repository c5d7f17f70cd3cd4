# Only aofctl links this, so that aofd loads no libarchive.
find_package(ZLIB REQUIRED)
aofkit_find_library(archive REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(aofkit_transfer STATIC ${sources})
aofkit_compile(aofkit_transfer)
target_link_libraries(aofkit_transfer PUBLIC aofkit_past
                      PRIVATE aofkit::libarchive ZLIB::ZLIB aofkit::libzstd Threads::Threads)

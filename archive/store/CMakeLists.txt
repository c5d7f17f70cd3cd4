# Only the programs link this, so that users of the library need no pugixml.
find_library(AOFKIT_PUGIXML pugixml REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(aofkit_store STATIC ${sources})
aofkit_compile(aofkit_store)
target_link_libraries(aofkit_store PUBLIC aofkit_archive
                      PRIVATE OpenSSL::Crypto aofkit::libzstd ${AOFKIT_PUGIXML} Threads::Threads)

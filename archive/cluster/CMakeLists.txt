# Only the programs link this, as with the store.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp ../history/*.cpp)
add_library(aofkit_cluster STATIC ${sources})
aofkit_compile(aofkit_cluster)
target_link_libraries(aofkit_cluster PUBLIC aofkit_store PRIVATE Threads::Threads)

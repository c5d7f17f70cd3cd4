# Only the programs link this, as with the store.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(aofkit_drill STATIC ${sources})
aofkit_compile(aofkit_drill)
target_link_libraries(aofkit_drill PUBLIC aofkit_past PRIVATE Threads::Threads)

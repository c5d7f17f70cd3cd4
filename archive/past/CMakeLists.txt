# Only the programs link this, as with the store.
file(GLOB sources CONFIGURE_DEPENDS *.cpp ../recover/*.cpp)
add_library(aofkit_past STATIC ${sources})
aofkit_compile(aofkit_past)
target_link_libraries(aofkit_past PUBLIC aofkit_cluster)

# Only the programs link this, as with the store.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(aofkit_bootstrap STATIC ${sources})
aofkit_compile(aofkit_bootstrap)
target_link_libraries(aofkit_bootstrap PUBLIC aofkit_cluster aofkit_repair aofkit_upgrade)

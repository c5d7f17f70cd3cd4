aofkit_folder(core PUBLIC_HEADERS error.h plan.h units.h)
target_link_libraries(aofkit_core PUBLIC Boost::filesystem)

aofkit_folder(core COMPONENT manifest PUBLIC_HEADERS error.h plan.h units.h)
target_link_libraries(aofkit_core PUBLIC Boost::filesystem)

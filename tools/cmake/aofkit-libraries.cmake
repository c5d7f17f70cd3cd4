# A target for each library that has no CMake package of its own. The build and the installed
# package both run this, so that the package names no path of the machine that built it.
function(aofkit_find_library name)
  string(TOUPPER AOFKIT_${name} path)
  find_library(${path} ${name} ${ARGN})
  if(${path} AND NOT TARGET aofkit::lib${name})
    add_library(aofkit::lib${name} UNKNOWN IMPORTED GLOBAL)
    set_target_properties(aofkit::lib${name} PROPERTIES IMPORTED_LOCATION ${${path}})
  endif()
endfunction()

cmake_minimum_required(VERSION 3.25)
project(aofkit VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "Check, repair, back up and restore Redis and Valkey AOF directories")

option(AOFKIT_BUILD_TOOLS "Build aofctl, aofd and aofkit-check-aof" ${PROJECT_IS_TOP_LEVEL})
option(AOFKIT_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(AOFKIT_STATIC "Build only aofctl and aofkit-check-aof, with no shared library" OFF)
option(AOFKIT_FUZZ "Build the libFuzzer targets (needs Clang)" OFF)
option(AOFKIT_WERROR "Treat warnings as errors" OFF)
set(AOFKIT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  endif()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

include(GNUInstallDirs)
include(tools/cmake/dependencies.cmake)
include(tools/cmake/targets.cmake)

foreach(folder core manifest aofdir upgrade repair rewrite archive)
  add_subdirectory(${folder})
endforeach()

add_library(aofkit INTERFACE)
add_library(aofkit::aofkit ALIAS aofkit)
target_link_libraries(aofkit INTERFACE aofkit_upgrade aofkit_rewrite aofkit_repair aofkit_archive)

if(AOFKIT_BUILD_TOOLS)
  add_subdirectory(tools)
endif()
if(AOFKIT_BUILD_TESTS AND NOT AOFKIT_STATIC)
  enable_testing()
  add_subdirectory(tests)
endif()

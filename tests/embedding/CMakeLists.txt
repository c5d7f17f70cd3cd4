# A project of its own, as a user of the library would write it.
cmake_minimum_required(VERSION 3.25)
project(example LANGUAGES CXX)

if(AOFKIT_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(aofkit GIT_REPOSITORY ${AOFKIT_GIT_URL} GIT_TAG ${AOFKIT_GIT_TAG})
  FetchContent_MakeAvailable(aofkit)
else()
  find_package(aofkit 0.1 REQUIRED)
endif()

add_executable(example example.cpp)
target_link_libraries(example PRIVATE aofkit::aofkit)

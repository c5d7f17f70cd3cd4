# The library's dependencies. Those of the programs and tests are found where they are used.

if(AOFKIT_STATIC)
  set(Boost_USE_STATIC_LIBS ON)
  set(OPENSSL_USE_STATIC_LIBS ON)
  set(CMAKE_FIND_LIBRARY_SUFFIXES .a)
endif()

find_package(Threads REQUIRED)
find_package(Boost 1.74 REQUIRED COMPONENTS filesystem GLOBAL)
find_package(OpenSSL REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_library(AOFKIT_HIREDIS hiredis REQUIRED)

if(AOFKIT_STATIC)
  set(AOFKIT_FMT fmt::fmt-header-only)
  add_compile_definitions(AOFKIT_STATIC)
  add_link_options(-static)
else()
  set(AOFKIT_FMT fmt::fmt)
  find_library(AOFKIT_ISAL isal REQUIRED)
endif()

set(fuzz_targets manifest resp rdb values conf replication xml age store cluster packed)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources} fuzz/targets.cpp)
aofkit_compile(test_support)
target_include_directories(test_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(test_support PUBLIC aofkit::aofkit aofkit_drill aofkit_transfer)

if(AOFKIT_FUZZ)
  foreach(target ${fuzz_targets})
    add_executable(fuzz-${target} fuzz/main.cpp)
    aofkit_compile(fuzz-${target})
    target_compile_definitions(fuzz-${target} PRIVATE FUZZ_TARGET=${target})
    target_link_libraries(fuzz-${target} PRIVATE test_support -fsanitize=fuzzer)
  endforeach()
  return()
endif()

# Only so that the type check and clang-tidy see it in an ordinary build.
add_library(fuzz_main OBJECT fuzz/main.cpp)
aofkit_compile(fuzz_main)
target_compile_definitions(fuzz_main PRIVATE FUZZ_TARGET=resp)
target_link_libraries(fuzz_main PRIVATE test_support)

find_package(doctest REQUIRED)
find_package(rapidcheck REQUIRED)
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)

file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *_test.cpp)
add_executable(aofkit-tests main.cpp ${test_sources})
aofkit_compile(aofkit-tests)
set_source_files_properties(main.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# Optimising the tests' own code would take longer than running it.
target_compile_options(aofkit-tests PRIVATE -O0)
target_compile_definitions(aofkit-tests PRIVATE TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(aofkit-tests PRIVATE test_support aofkit_bootstrap doctest::doctest rapidcheck)

foreach(source ${test_sources})
  string(REPLACE "_test.cpp" "" name ${source})
  add_test(NAME ${name} COMMAND aofkit-tests --source-file=*/tests/${source})
  set_tests_properties(${name} PROPERTIES LABELS unit TIMEOUT 1800 FAIL_REGULAR_EXPRESSION "test cases: +0 ")
endforeach()

# Under a sanitizer this takes the longest by far, so it starts first.
set_tests_properties(cluster/cluster_sweep PROPERTIES COST 100)

add_test(NAME layout COMMAND Python3::Interpreter -B -m unittest -v layout_test.py WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})

function(add_program_test name script)
  add_test(NAME ${name} COMMAND Python3::Interpreter -B -m unittest -v ${script} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES LABELS programs TIMEOUT 900
                       ENVIRONMENT "AOFKIT_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY};${ARGN}")
endfunction()

# The examples of docs/library.md.
foreach(name example manifest upgrade rewrite backoff)
  add_executable(embedding-${name} embedding/${name}.cpp)
  aofkit_compile(embedding-${name})
  target_link_libraries(embedding-${name} PRIVATE $<IF:$<STREQUAL:${name},manifest>,aofkit::manifest,aofkit::aofkit>)
endforeach()
add_program_test(library library_test.py)

# Its output is that of the server on PATH.
add_program_test(guide guide_test.py)

# These also need Ceph, and so run only under tools/test --all.
file(GLOB gateway_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} gateway/*_test.py)
foreach(script ${gateway_tests})
  string(REPLACE "_test.py" "" name ${script})
  add_program_test(${name} ${script})
  set_tests_properties(${name} PROPERTIES LABELS gateway)
endforeach()

# This needs Chromium, and so runs only under tools/test --all too. Selenium is a package of the system's own Python.
find_program(AOFKIT_SYSTEM_PYTHON python3 HINTS /usr/bin)
add_test(NAME browser/page COMMAND ${AOFKIT_SYSTEM_PYTHON} -B -m unittest -v browser/page_test.py WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(browser/page PROPERTIES LABELS browser TIMEOUT 900 ENVIRONMENT AOFKIT_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})

# These run the programs, with a real server as the judge: each in AOFKIT_SERVERS, or the one on PATH.
file(GLOB program_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} tools/*_test.py)
list(REMOVE_ITEM program_tests tools/old_server_test.py)
list(TRANSFORM program_tests REPLACE "_test.py" "")
if("$ENV{AOFKIT_SERVERS}" STREQUAL "")
  foreach(name ${program_tests})
    add_program_test(${name} ${name}_test.py)
  endforeach()
  # These mostly wait, so they start first and run beside the sweeps.
  set_tests_properties(tools/cluster_moves tools/cluster_archive tools/store PROPERTIES COST 100)
  return()
endif()
file(GLOB servers "$ENV{AOFKIT_SERVERS}/*/redis-server" "$ENV{AOFKIT_SERVERS}/*/valkey-server")
if(NOT servers)
  message(FATAL_ERROR "AOFKIT_SERVERS holds no build such as redis-7.4/redis-server or valkey-9.1/valkey-server")
endif()
foreach(server ${servers})
  cmake_path(GET server PARENT_PATH release)
  cmake_path(GET release FILENAME release)
  if(release MATCHES "^valkey-" AND server MATCHES "redis-server$" AND EXISTS "$ENV{AOFKIT_SERVERS}/${release}/valkey-server")
    continue()
  elseif(release MATCHES "^redis-[1-6](\\.|$)")
    add_program_test(tools/old_server@${release} tools/old_server_test.py AOFKIT_OLD_SERVER=${server})
  else()
    foreach(name ${program_tests})
      add_program_test(${name}@${release} ${name}_test.py AOFKIT_SERVER=${server})
    endforeach()
  endif()
endforeach()

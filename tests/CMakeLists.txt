set(fuzz_targets manifest resp rdb conf replication)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources} fuzz/targets.cpp)
aofkit_compile(test_support)
target_include_directories(test_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(test_support PUBLIC aofkit::aofkit)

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
target_link_libraries(aofkit-tests PRIVATE test_support doctest::doctest rapidcheck)

foreach(source ${test_sources})
  string(REPLACE "_test.cpp" "" name ${source})
  add_test(NAME ${name} COMMAND aofkit-tests --source-file=*/tests/${source})
  set_tests_properties(${name} PROPERTIES LABELS unit TIMEOUT 1800 FAIL_REGULAR_EXPRESSION "test cases: +0 ")
endforeach()

# These run the programs, with a real redis-server as the judge.
file(GLOB program_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} tools/*_test.py)
foreach(script ${program_tests})
  string(REPLACE "_test.py" "" name ${script})
  add_test(NAME ${name} COMMAND Python3::Interpreter -B -m unittest -v ${script} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES LABELS programs TIMEOUT 900
                       ENVIRONMENT AOFKIT_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endforeach()

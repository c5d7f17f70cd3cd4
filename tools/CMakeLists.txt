find_package(Boost 1.74 REQUIRED COMPONENTS program_options)

# A program's sources but for its main.cpp, so that tests and the manual's generator can link them.
function(aofkit_tool_library name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(tool_${name} STATIC ${sources})
  aofkit_compile(tool_${name})
  target_include_directories(tool_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(tool_${name} PUBLIC ${ARGN})
endfunction()

function(aofkit_program name folder)
  add_executable(${name} ${folder}/main.cpp)
  aofkit_compile(${name})
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()

aofkit_tool_library(cli aofkit::aofkit aofkit_drill Boost::program_options)
target_compile_definitions(tool_cli PRIVATE AOFKIT_VERSION="${PROJECT_VERSION}")
aofkit_tool_library(aofctl tool_cli aofkit_bootstrap aofkit_transfer)
aofkit_program(aofctl aofctl tool_aofctl)
aofkit_tool_library(check_aof tool_cli)
aofkit_program(aofkit-check-aof check_aof tool_check_aof)

aofkit_tool_library(aofd tool_cli Threads::Threads)
# Beast takes long to compile, so it does that beside the rest.
set_source_files_properties(aofd/http/http_service.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
include(cmake/page.cmake)
aofkit_embed_page(tool_aofd aofd/http/page)
aofkit_program(aofd aofd tool_aofd)

if(PROJECT_IS_TOP_LEVEL AND NOT AOFKIT_STATIC)
  include(packaging/packaging.cmake)
endif()

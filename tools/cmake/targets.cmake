# Headers lie beside their sources; links in the build tree make them <aofkit/FOLDER/...>.
set(AOFKIT_INCLUDE_DIR ${PROJECT_BINARY_DIR}/include)
file(MAKE_DIRECTORY ${AOFKIT_INCLUDE_DIR}/aofkit)
foreach(folder core manifest aofdir upgrade rewrite repair archive)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${folder} ${AOFKIT_INCLUDE_DIR}/aofkit/${folder} SYMBOLIC)
endforeach()

if(AOFKIT_SANITIZE)
  add_compile_options(-fsanitize=${AOFKIT_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
  # This check opens a pipe, and so reports a false fault in the tests that use up all descriptors.
  if(AOFKIT_SANITIZE MATCHES undefined)
    add_compile_options(-fno-sanitize=vptr)
  endif()
  add_link_options(-fsanitize=${AOFKIT_SANITIZE})
endif()
if(AOFKIT_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

# The settings of every target that has sources.
function(aofkit_compile target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON)
  # Designated initializers leave fields to their defaults on purpose.
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast
    -Wnon-virtual-dtor -Woverloaded-virtual -Wimplicit-fallthrough -Wformat=2
    -Wno-missing-field-initializers -fno-semantic-interposition
    $<$<BOOL:${AOFKIT_WERROR}>:-Werror>)
  # So that arm64 reads bytes as amd64 does, where the tests run.
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm")
    target_compile_options(${target} PRIVATE -fsigned-char)
  endif()
  target_link_libraries(${target} PRIVATE ${AOFKIT_FMT} $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
endfunction()

# One folder of the library. It can link only to what USES names; PUBLIC_HEADERS are installed.
# SUBFOLDERS are built into it. COMPONENT is the least part of the package that has it.
function(aofkit_folder name)
  cmake_parse_arguments(FOLDER "" COMPONENT "USES;SUBFOLDERS;PUBLIC_HEADERS" ${ARGN})
  list(TRANSFORM FOLDER_SUBFOLDERS APPEND /*.cpp)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp ${FOLDER_SUBFOLDERS})
  add_library(aofkit_${name} STATIC ${sources})
  aofkit_compile(aofkit_${name})
  target_include_directories(aofkit_${name} PUBLIC $<BUILD_INTERFACE:${AOFKIT_INCLUDE_DIR}>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  list(TRANSFORM FOLDER_USES PREPEND aofkit_)
  target_link_libraries(aofkit_${name} PUBLIC ${FOLDER_USES})
  if(PROJECT_IS_TOP_LEVEL AND NOT AOFKIT_STATIC)
    file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
    install(TARGETS aofkit_${name} EXPORT aofkit${FOLDER_COMPONENT})
    list(TRANSFORM FOLDER_PUBLIC_HEADERS PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
    set_property(GLOBAL APPEND PROPERTY AOFKIT_PUBLIC_HEADERS ${FOLDER_PUBLIC_HEADERS})
    install(FILES ${FOLDER_PUBLIC_HEADERS} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/aofkit/${folder})
  endif()
endfunction()

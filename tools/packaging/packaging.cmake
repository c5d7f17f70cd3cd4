# Installation, the generated manuals, and the Debian package.

aofkit_program(make-manuals packaging tool_aofctl tool_aofd tool_check_aof)
set_target_properties(make-manuals PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
set(manuals ${PROJECT_BINARY_DIR}/manuals)
add_custom_command(OUTPUT ${manuals}/aofctl.1 COMMAND make-manuals ${manuals} DEPENDS make-manuals)
add_custom_target(manuals ALL DEPENDS ${manuals}/aofctl.1)

install(TARGETS aofctl aofd aofkit-check-aof)
install(DIRECTORY ${manuals}/ DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 FILES_MATCHING PATTERN *.1)
foreach(program aofctl aofd aofkit-check-aof)
  install(FILES ${manuals}/completion.bash RENAME ${program}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
install(FILES packaging/alerts.yml ${manuals}/aofd.conf DESTINATION ${CMAKE_INSTALL_DATADIR}/aofkit)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)

# tools/package installs Doxygen. Any other build does without the reference.
find_package(Doxygen QUIET)
if(DOXYGEN_FOUND)
  get_property(headers GLOBAL PROPERTY AOFKIT_PUBLIC_HEADERS)
  set(DOXYGEN_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  set(DOXYGEN_HTML_OUTPUT reference)
  set(DOXYGEN_STRIP_FROM_PATH ${AOFKIT_INCLUDE_DIR})
  set(DOXYGEN_STRIP_FROM_INC_PATH ${AOFKIT_INCLUDE_DIR})
  foreach(setting EXTRACT_ALL JAVADOC_AUTOBRIEF QUIET WARN_AS_ERROR)
    set(DOXYGEN_${setting} YES)
  endforeach()
  foreach(setting HAVE_DOT HTML_TIMESTAMP WARN_IF_UNDOCUMENTED)
    set(DOXYGEN_${setting} NO)
  endforeach()
  # By the paths under which they are included.
  string(REPLACE ${PROJECT_SOURCE_DIR}/ ${AOFKIT_INCLUDE_DIR}/aofkit/ headers "${headers}")
  doxygen_add_docs(reference ${headers} ALL USE_STAMP_FILE)
  install(DIRECTORY ${PROJECT_BINARY_DIR}/reference TYPE DOC)
endif()

# The unit names the program by its full path, which is known only when installing. Under /usr, it
# and the config file go where Debian looks for them.
install(CODE "
  set(bindir \${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR})
  set(root \${CMAKE_INSTALL_PREFIX})
  if(root MATCHES [[(^|/)usr$]])
    cmake_path(GET root PARENT_PATH root)
  endif()
  string(REGEX REPLACE [[/$]] \"\" root \"\${root}\")
  set(config_dir \${root}/etc/aofkit)
  set(config \${config_dir}/aofd.conf)
  configure_file(${CMAKE_CURRENT_LIST_DIR}/aofd.service.in ${CMAKE_CURRENT_BINARY_DIR}/aofd.service @ONLY)
  file(INSTALL ${CMAKE_CURRENT_BINARY_DIR}/aofd.service DESTINATION \${root}/lib/systemd/system)
  if(NOT EXISTS \$ENV{DESTDIR}\${config})
    file(INSTALL ${manuals}/aofd.conf DESTINATION \${root}/etc/aofkit)
  endif()
")

include(CMakePackageConfigHelpers)
set(cmake_dir ${CMAKE_INSTALL_LIBDIR}/cmake/aofkit)
write_basic_package_version_file(aofkit-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS aofkit EXPORT aofkit)
install(EXPORT aofkit NAMESPACE aofkit:: FILE aofkit-targets.cmake DESTINATION ${cmake_dir})
install(EXPORT aofkitmanifest NAMESPACE aofkit:: FILE aofkit-manifest-targets.cmake DESTINATION ${cmake_dir})
install(FILES packaging/aofkit-config.cmake cmake/aofkit-libraries.cmake ${CMAKE_CURRENT_BINARY_DIR}/aofkit-config-version.cmake
        DESTINATION ${cmake_dir})
file(RELATIVE_PATH pkgconfig_to_prefix /prefix/${CMAKE_INSTALL_LIBDIR}/pkgconfig /prefix)
configure_file(packaging/aofkit.pc.in aofkit.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/aofkit.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set(CPACK_PACKAGE_CONTACT "The aofkit project")
set(CPACK_PACKAGE_DESCRIPTION "aofctl, aofd and aofkit-check-aof, with the C++ library that they are built on.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# A server is needed only for compaction, trials and exports; the rest only to link the library.
set(CPACK_DEBIAN_PACKAGE_SUGGESTS
    "redis-server (>= 5:7.0) | valkey-server, libboost-filesystem-dev, libfmt-dev, libhiredis-dev, libisal-dev, liblz4-dev, libssl-dev, libzstd-dev")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/conffiles)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_OUTPUT_CONFIG_FILE ${PROJECT_BINARY_DIR}/CPackConfig.cmake)
include(CPack)

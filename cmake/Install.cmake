# What `cmake --install` and `cpack` deliver. No file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)

set(published weir weir_static weir_core weir_jemalloc)
set(plain weir_core_static weir_checked weir_run)
set(headers_left_out PATTERN rcu.h EXCLUDE)
if(TARGET weir_rcu)
  list(APPEND published weir_rcu)
  list(APPEND plain weir_rcu_static)
  set(headers_left_out "")
endif()

install(TARGETS ${published} EXPORT weir INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS ${plain})
install(DIRECTORY include/weir TYPE INCLUDE ${headers_left_out})
install(FILES docs/man/weir-run.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES docs/man/weir.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)

# ---- The CMake package ----
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/weir)
install(EXPORT weir NAMESPACE weir:: FILE weir-targets.cmake DESTINATION ${package_folder})
write_basic_package_version_file(package/weir-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/weir-config.cmake ${PROJECT_BINARY_DIR}/package/weir-config-version.cmake
        DESTINATION ${package_folder})

# ---- pkg-config ----
function(weir_install_pkg_config name description libs)
  file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  configure_file(cmake/weir.pc.in package/${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/package/${name}.pc
          DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

# src/CMakeLists.txt says why the linker needs these flags.
set(wanted -Wl,--undefined=malloc,--undefined=mallinfo)
weir_install_pkg_config(weir "${PROJECT_DESCRIPTION}"
  "${wanted} -Wl,--push-state,--no-as-needed -lweir -Wl,--pop-state")
weir_install_pkg_config(weir-static "weir, linked into the program itself"
  "${wanted} -l:libweir.a")
weir_install_pkg_config(weir-core "weir's own functions, beside another malloc" -lweir-core)
weir_install_pkg_config(weir-jemalloc "weir, with jemalloc's own functions"
  "-Wl,--push-state,--no-as-needed -lweir -lweir-jemalloc -Wl,--pop-state")
if(TARGET weir_rcu)
  weir_install_pkg_config(weir-rcu
    "Deferred free; link it before weir or weir-core, and a flavour of liburcu" -lweir-rcu)
endif()

# ---- The .deb ----
set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_VENDOR weir)
set(CPACK_PACKAGE_CONTACT "The weir project" CACHE STRING "The Maintainer field of the .deb")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "The libraries that replace malloc and operator new, their headers, and\nweir-run, which runs an unmodified program on them.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
include(CPack)

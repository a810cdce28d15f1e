# What `cmake --install` and `cpack` deliver. No file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)

set(libraries weir weir_static weir_checked weir_core weir_core_static weir_jemalloc)
set(headers_left_out PATTERN rcu.h EXCLUDE)
if(TARGET weir_rcu)
  list(APPEND libraries weir_rcu weir_rcu_static)
  set(headers_left_out "")
endif()

install(TARGETS ${libraries} EXPORT weir INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS weir_run)
if(TARGET weir_ctl)
  install(TARGETS weir_ctl)
endif()
install(DIRECTORY include/weir TYPE INCLUDE ${headers_left_out})
install(CODE "include([[${PROJECT_SOURCE_DIR}/cmake/ManPages.cmake]])
  weir_install_man_pages([[${PROJECT_SOURCE_DIR}/docs/man]] [[${CMAKE_INSTALL_MANDIR}]])")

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
weir_install_pkg_config(weir-checked "weir's slower build, which names heap errors"
  "-Wl,--push-state,--no-as-needed -lweir-checked -Wl,--pop-state")
weir_install_pkg_config(weir-core "weir's own functions, beside another malloc" -lweir-core)
weir_install_pkg_config(weir-core-static "weir-core, linked into the program itself"
  -l:libweir-core.a)
weir_install_pkg_config(weir-jemalloc "weir, with jemalloc's own functions"
  "-Wl,--push-state,--no-as-needed -lweir -lweir-jemalloc -Wl,--pop-state")
if(TARGET weir_rcu)
  weir_install_pkg_config(weir-rcu
    "Deferred free; link it before weir or weir-core, and a flavour of liburcu" -lweir-rcu)
  weir_install_pkg_config(weir-rcu-static
    "Deferred free; link it before weir-static or weir-core-static, and a flavour of liburcu"
    -l:libweir-rcu.a)
endif()

# ---- The .deb ----
set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_VENDOR weir)
set(CPACK_PACKAGE_CONTACT "The weir project" CACHE STRING "The Maintainer field of the .deb")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "The libraries that replace malloc and operator new, their headers and man\npages, weir-run, which runs an unmodified program on them, and weir-ctl, which\ninspects one that is running.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
include(CPack)

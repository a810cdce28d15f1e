# weir-run checks its arguments with the library's own parser, but does not run on the library.
add_executable(weir_run main.c libraries.c obstacle.c ../config/parse.c)
target_include_directories(weir_run PRIVATE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(weir_run PRIVATE ${CMAKE_DL_LIBS})
# A parent project may not have included GNUInstallDirs.
set(lib_from_bin ../lib)
if(DEFINED CMAKE_INSTALL_FULL_LIBDIR)
  file(RELATIVE_PATH lib_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
endif()
target_compile_definitions(weir_run PRIVATE LIB_FROM_BIN="${lib_from_bin}")
set_target_properties(weir_run PROPERTIES OUTPUT_NAME weir-run
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# What scripts/run shows when it is given no command.
add_executable(weir_demo demo.c)
target_compile_options(weir_demo PRIVATE -fno-builtin)
target_link_libraries(weir_demo PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

if(NOT TARGET weir OR CMAKE_CROSSCOMPILING)
  return()
endif()

weir_add_python_test(package_symbols test_symbols.py)
# The checked preset is packaged by the same rules.
if(NOT WEIR_CHECKED)
  weir_add_python_test(package_cmake test_consumers.py CMakePackage)
  weir_add_python_test(package_pkg_config test_consumers.py PkgConfig)
  weir_add_python_test(package_deb test_consumers.py Deb)
  weir_add_python_test(package_fetch_content test_consumers.py Embedded)
  # Every installation writes the build folder's install_manifest.txt.
  set_tests_properties(package_cmake package_pkg_config package_deb
                       PROPERTIES RESOURCE_LOCK install)
endif()

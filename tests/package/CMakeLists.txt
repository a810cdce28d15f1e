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
  weir_add_python_test(package_from_git test_consumers.py FromGit)
  set_tests_properties(package_from_git PROPERTIES LABELS full)
  weir_add_python_test(package_installed test_installed.py)
  weir_add_python_test(package_languages test_languages.py)
  weir_add_python_test(package_compatibility test_compatibility.py)
  # Every installation writes the build folder's install_manifest.txt.
  set_tests_properties(package_cmake package_pkg_config package_deb package_installed
                       package_languages package_compatibility PROPERTIES RESOURCE_LOCK install)
endif()

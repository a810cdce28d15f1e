if(TARGET weir AND NOT CMAKE_CROSSCOMPILING)
  # software_tests(FILE CLASS...)
  function(software_tests file)
    foreach(program ${ARGN})
      string(TOLOWER software_${program} name)
      weir_add_python_test(${name} ${file} ${program})
      set_tests_properties(${name} PROPERTIES LABELS full
                           SKIP_REGULAR_EXPRESSION "OK \\(skipped=")
    endforeach()
  endfunction()

  software_tests(test_servers.py Sshd Nginx PostgreSql MariaDb)
  software_tests(test_commands.py Php Ruby Node Jvm Git Unshare Faketime)
endif()

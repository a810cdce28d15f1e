# With the compiler of the build: scripts/test makes one with gcc and one with clang. The checked
# build diverts through the same code.
if(TARGET weir AND NOT WEIR_CHECKED AND NOT CMAKE_CROSSCOMPILING)
  foreach(tool Thread Address Leak Valgrind)
    string(TOLOWER ${tool} name)
    weir_add_python_test(sanitizers_${name} test_sanitizers.py ${tool})
  endforeach()
endif()

# test_sanitizers.py builds it with each tool. This gives the linter its flags.
add_library(sanitizers_subject OBJECT EXCLUDE_FROM_ALL subject.c)
target_include_directories(sanitizers_subject PRIVATE ${PROJECT_SOURCE_DIR}/include)

if(WEIR_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()

file(GLOB frame CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/stress/frame/*.c)
add_executable(stress_planted planted.c ${frame})
target_include_directories(stress_planted PRIVATE ${PROJECT_SOURCE_DIR}/stress)
target_link_libraries(stress_planted PRIVATE weir_core_objects heap_check)
weir_add_python_test(stress_frame frame_test.py)

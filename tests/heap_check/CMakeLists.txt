# The heap checker; see support/heap_check.h. It reads what sleeping threads wrote without
# synchronising with them, so it is not itself instrumented for ThreadSanitizer.
set(support ${PROJECT_SOURCE_DIR}/tests/support)
foreach(name heap_check heap_check_tiny)
  add_library(${name} STATIC ${support}/heap_check.c ${support}/heap_check_pages.c
              ${support}/heap_check_caches.c ${support}/heap_check_homes.c
              ${support}/heap_check_named.c ${support}/heap_pause.c)
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR}/tests
                             PRIVATE ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
  target_include_directories(${name} SYSTEM PRIVATE ${WEIR_CK_INCLUDE_DIR})
  target_compile_options(${name} PRIVATE -fno-sanitize=thread)
endforeach()
target_compile_definitions(heap_check_tiny PRIVATE WEIR_TINY=1)

# These damage the heap where they expect freed blocks, which the checked build holds back.
if(NOT WEIR_CHECKED)
  weir_add_test(heap_check_damage "weir_seam_objects;heap_check" damage_test.c)
  weir_add_test(heap_check_damage_tiny "weir_tiny_objects;heap_check_tiny" damage_test.c)
endif()

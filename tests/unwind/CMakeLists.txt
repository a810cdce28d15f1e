weir_add_test(unwind_test weir_seam_objects unwind_test.c)
target_compile_options(unwind_test PRIVATE -fomit-frame-pointer)

if(TARGET weir)
  weir_add_test(libc_test weir libc_test.c)
endif()

file(GLOB sources CONFIGURE_DEPENDS *.c)
weir_add_objects(weir_jemalloc_objects ${sources})
weir_add_library(weir_jemalloc SHARED weir-jemalloc $<TARGET_OBJECTS:weir_jemalloc_objects>)
target_link_libraries(weir_jemalloc PUBLIC weir)
weir_publish(weir_jemalloc jemalloc)

# A program that preloads or links only this library must get weir's malloc too. A needed library
# is searched after the program's own, and so after libjemalloc and libc. An auxiliary one is
# searched just before the library that names it, unless it comes earlier already.
target_link_options(weir_jemalloc PRIVATE "LINKER:--auxiliary=$<TARGET_SONAME_FILE_NAME:weir>")
set_target_properties(weir_jemalloc PROPERTIES BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH "$ORIGIN")

# A program's other libraries may be the only ones to call it.
weir_keep_when_linked(weir_jemalloc)

/* Linked -static with all of libweir.a, operators included, and no C++ runtime. */
#include <weir/weir.h>

#include <stdlib.h>

void *operator_new(size_t size) __asm__("_Znwm");
void *operator_new_nothrow(size_t size, const void *tag) __asm__("_ZnwmRKSt9nothrow_t");

int main(void)
{
    return weir_usable_size(calloc(1, 100)) < 100 || weir_usable_size(operator_new(100)) < 100 ||
           operator_new_nothrow(SIZE_MAX, "") != NULL;
}

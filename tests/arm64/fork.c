/* Linked into every emulated test. With 64 KiB pages, qemu-user may fail to write a forked child's
 * id into its control block, as Linux does. The child would then look like that of a vfork(). */
#include <pthread.h>
#include <unistd.h>

enum { SEARCHED_WORDS = 256 };

pid_t __fork(void);

pid_t fork(void)
{
    pid_t parent = gettid(), child = __fork();
    pid_t *block = (pid_t *)pthread_self();
    for (int i = 0; child == 0 && i < SEARCHED_WORDS; i++)
        if (block[i] == parent) block[i] = gettid();
    return child;
}

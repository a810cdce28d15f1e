/* The clock and the CPU number, from what the kernel maps into each process. libc's functions would
 * do the same, but a program may wrap them, to fake the time or to trace it. */
#include "platform/os.h"
#include "platform/syscall.h"

#include <elf.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/rseq.h>
#include <time.h>

#pragma weak __rseq_offset
#pragma weak __rseq_size

/* Functions of the vDSO, or 0. Set at start-up. */
static shared_word read_clock, read_cpu;

static void note_function(const char *name, uint64_t address)
{
    if (strcmp(name, "__vdso_clock_gettime") == 0 || strcmp(name, "__kernel_clock_gettime") == 0)
        shared_store(&read_clock, address, relaxed);
    if (strcmp(name, "__vdso_getcpu") == 0) shared_store(&read_cpu, address, relaxed);
}

/* The vDSO is a whole file, section headers included. */
EARLY_CONSTRUCTOR static void search_vdso(void)
{
    int saved = errno;
    const char *image = (const char *)getauxval(AT_SYSINFO_EHDR);
    errno = saved;
    if (!image) return;
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)image;
    const Elf64_Shdr *sections = (const Elf64_Shdr *)(image + header->e_shoff);
    for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_DYNSYM) continue;
        const Elf64_Sym *symbols = (const Elf64_Sym *)(image + table->sh_offset);
        const char *names = image + sections[table->sh_link].sh_offset;
        uint64_t base = (uintptr_t)symbols - table->sh_addr;
        for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++)
            note_function(names + symbols[i].st_name, base + symbols[i].st_value);
    }
}

uint64_t wr_os_now_ms(void)
{
    int (*read)(clockid_t, struct timespec *) = (__typeof__(read))shared_peek(&read_clock);
#if WEIR_SEAM
    if (wr_seam.now_ms) return wr_seam.now_ms();
#endif
    struct timespec now = {0};
    if (likely(read))
        read(CLOCK_MONOTONIC_COARSE, &now);
    else
        (void)UNSEEN_CALL(clock_gettime, CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

unsigned wr_os_cpu(void)
{
    int (*read)(unsigned *, void *, void *) = (__typeof__(read))shared_peek(&read_cpu);
#if WEIR_SEAM
    if (wr_seam.cpu) return wr_seam.cpu();
#endif
    if (likely(&__rseq_size && __rseq_size)) {
        const volatile struct rseq *area =
            (const void *)((const char *)__builtin_thread_pointer() + __rseq_offset);
        int32_t cpu = (int32_t)area->cpu_id;
        if (likely(cpu >= 0)) return (unsigned)cpu;
    }
    unsigned cpu = 0;
    if (read) read(&cpu, NULL, NULL);
    return cpu;
}

// Names nothing of weir's. Asks calloc and then the C library for 48 MiB.
package main

// #include <stdio.h>
// #include <stdlib.h>
// static int grow_stream(long size)
// {
//     static char *text;
//     static size_t length;
//     FILE *stream = open_memstream(&text, &length);
//     return stream && fseek(stream, size, SEEK_SET) == 0;
// }
import "C"

import (
	"os"
	"strconv"
	"unsafe"
)

var collected []byte

func say(granted bool) {
	os.Stdout.WriteString(map[bool]string{true: "granted\n", false: "refused\n"}[granted])
}

func main() {
	const workers, each = 4, 10000
	texts := make(chan *C.char, 100)
	for worker := 0; worker < workers; worker++ {
		go func() {
			for n := 0; n < each; n++ {
				texts <- C.CString(strconv.Itoa(n))
			}
		}()
	}
	for n := 0; n < workers*each; n++ {
		text := <-texts
		if _, err := strconv.Atoi(C.GoString(text)); err != nil {
			panic(err)
		}
		C.free(unsafe.Pointer(text))
	}

	// Go's own heap is outside the limit.
	collected = make([]byte, 48<<20)
	say(C.calloc(48, 1<<20) != nil)
	say(C.grow_stream(48<<20) != 0)
}

// Names nothing of weir's. Asks Rust's allocator and then the C library for 48 MiB.
use std::ffi::c_void;

extern "C" {
    fn open_memstream(text: *mut *mut u8, length: *mut usize) -> *mut c_void;
    fn fseek(stream: *mut c_void, offset: i64, whence: i32) -> i32;
}

fn say(granted: bool) {
    println!("{}", if granted { "granted" } else { "refused" });
}

fn main() {
    let workers: Vec<_> = (0..4)
        .map(|_| std::thread::spawn(|| (0..10_000).map(|n| n.to_string()).collect::<Vec<_>>()))
        .collect();
    for worker in workers {
        assert_eq!(worker.join().unwrap()[9_999], "9999");
    }

    let mut bytes = Vec::<u8>::new();
    say(bytes.try_reserve(48 << 20).is_ok());
    // Keeps the optimiser from dropping the request.
    eprintln!("{:p}", bytes.as_ptr());

    let (mut text, mut length) = (std::ptr::null_mut(), 0);
    unsafe {
        let stream = open_memstream(&mut text, &mut length);
        say(!stream.is_null() && fseek(stream, 48 << 20, 0) == 0);
    }
}

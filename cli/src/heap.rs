//! Tunes the system's allocator.

/// Has glibc reuse freed columns, which are wiped, and not unmap them. Each unmapping interrupts
/// every other thread. The memory is then held until the process ends, so a server must not do this.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (parameter, bytes) in [
        (libc::M_MMAP_THRESHOLD, 32 << 20),
        (libc::M_TOP_PAD, 64 << 20),
        (libc::M_TRIM_THRESHOLD, i32::MAX),
    ] {
        // SAFETY: it takes no pointers, and a value that it refuses changes nothing.
        #[expect(unsafe_code)]
        unsafe {
            libc::mallopt(parameter, bytes)
        };
    }
}

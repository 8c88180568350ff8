//! Asks for memory ahead of its use. Any address will do, even one that has been freed.
#![allow(unsafe_code)]

/// Starts to bring `item` into the cache, where stable Rust has a way to.
#[inline(always)]
pub(crate) fn prefetch<T>(_item: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch neither faults nor changes memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_item.cast());
    }
}

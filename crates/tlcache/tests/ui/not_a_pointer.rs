fn main() {
    let _cache: tlcache::ThreadLocalCache<[u8; 64]>;
}

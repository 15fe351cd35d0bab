fn main() {
    tlcache::ThreadLocalCache::<String>::new();
}

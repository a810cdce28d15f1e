# Strings that grow in threads and fibers, under the collector, before and after a fork.
require "digest"
require "json"
require "zlib"

def work(seed)
  chance = Random.new(seed)
  pieces = Enumerator.new { |out| loop { out << chance.rand.to_s * (1 << chance.rand(8)) } }
  table = Hash.new { |hash, key| hash[key] = +"" }
  10_000.times { table[chance.rand(500)] << pieces.next }
  text = Zlib.inflate(Zlib.deflate(JSON.generate(table)))
  Digest::SHA256.hexdigest(JSON.parse(text).sort.join)
end

def in_threads(seeds)
  seeds.map { |seed| Thread.new { work(seed) } }.map(&:value).join
end

first = in_threads(1..4)
GC.start
second = IO.popen("-") { |child| child ? child.read : print(in_threads(5..8)) }
abort "the child failed" unless $?.success?
puts Digest::SHA256.hexdigest(first + second)

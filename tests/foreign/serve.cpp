// The CPU engine as a program, for builds that this Python cannot load. __init__.py is its client.
//
// A block is its size in bytes, as an int64, and then those bytes. A request is these blocks:
//
//   the description; (threads, inputs); the sizes; (tensors); and for each tensor
//   (dtype, complex, offset in bytes); its sizes; its strides; its storage
//
// The reply is each storage after the run. Bad requests end the program.
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <span>
#include <thread>

#include "core/plan.h"
#include "core/require.h"
#include "cpu/backend.h"
#include "maps/map.h"

namespace torchdwt {
namespace {

int64_t read_number() {
  int64_t number = 0;
  if (std::fread(&number, sizeof number, 1, stdin) != 1) std::exit(0);  // the client has left
  return number;
}

// Aligned as torch aligns a storage.
class Block {
 public:
  explicit Block(size_t size) : size_(size), lines_(size_ / sizeof(Line) + 1) {}
  Block() : Block(read_number()) {
    require(std::fread(bytes().data(), 1, size_, stdin) == size_, "the request is cut short");
  }
  std::span<char> bytes() { return {reinterpret_cast<char*>(lines_.data()), size_}; }
  std::span<const int64_t> numbers() {
    return {reinterpret_cast<int64_t*>(lines_.data()), size_ / 8};
  }

 private:
  struct alignas(64) Line {
    char bytes[64];
  };
  size_t size_;
  std::vector<Line> lines_;
};

void write_block(std::span<char> values) {
  const int64_t size = values.size_bytes();
  std::fwrite(&size, sizeof size, 1, stdout);
  std::fwrite(values.data(), 1, size, stdout);
}

void fork_join(int64_t count, Pool::Task task, const void* context) {
  std::vector<std::thread> threads;
  for (int64_t index = 0; index < count; ++index) threads.emplace_back(task, context, index);
  for (std::thread& thread : threads) thread.join();
}

struct Tensor {
  Block kind, sizes, strides, storage;
};

void serve_request() {
  Block description, counts, sizes, count;
  std::deque<Tensor> tensors;
  std::vector<Layout> layouts;
  std::vector<char*> data;
  while (std::ssize(tensors) < count.numbers()[0]) {
    Tensor& x = tensors.emplace_back();
    const auto kind = x.kind.numbers();
    layouts.push_back(
        {static_cast<DType>(kind[0]), kind[1] != 0, x.sizes.numbers(), x.strides.numbers()});
    data.push_back(x.storage.bytes().data() + kind[2]);
  }
  const int64_t threads = counts.numbers()[0], inputs = counts.numbers()[1];
  const auto map = read_map({description.bytes().data(), description.bytes().size()});
  const std::span<const Layout> all = layouts;
  const Plan plan(dataflow_of(*map, all.first(inputs), all.subspan(inputs), sizes.numbers()),
                  *cpu::make_backend(threads));
  Block scratch(plan.scratch_bytes());
  plan.run(data.data(), scratch.bytes().data(), {{1, fork_join}});
  for (Tensor& x : tensors) write_block(x.storage.bytes());
  std::fflush(stdout);
}

}  // namespace
}  // namespace torchdwt

int main() {
  while (true) torchdwt::serve_request();
}

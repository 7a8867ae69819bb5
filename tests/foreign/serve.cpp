// The CPU engine as a program, for builds that this Python cannot load. __init__.py is its client.
//
// A number is an int64, and a block is its size and then its bytes.
//
//   request   dtype, threads, the description, a count of tensors, then each one's storage and
//   offset reply     a block of what the operator `plan` returns, then each storage after the run
//
// With no tensors it only plans. Bad requests end the program.
#include <cstdio>
#include <cstdlib>
#include <span>
#include <thread>

#include "core/plan.h"
#include "core/require.h"
#include "cpu/backend.h"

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
  Block() : size_(read_number()), lines_(size_ / sizeof(Line) + 1) {
    require(std::fread(bytes().data(), 1, size_, stdin) == size_, "the request is cut short");
  }
  std::span<char> bytes() { return {reinterpret_cast<char*>(lines_.data()), size_}; }

 private:
  struct alignas(64) Line {
    char bytes[64];
  };
  size_t size_;
  std::vector<Line> lines_;
};

template <class T>
void write_block(std::span<T> values) {
  const int64_t size = values.size_bytes();
  std::fwrite(&size, sizeof size, 1, stdout);
  std::fwrite(values.data(), 1, size, stdout);
}

void fork_join(int64_t count, Pool::Task task, const void* context) {
  std::vector<std::thread> threads;
  for (int64_t index = 0; index < count; ++index) threads.emplace_back(task, context, index);
  for (std::thread& thread : threads) thread.join();
}

void serve_request() {
  const auto dtype = static_cast<DType>(read_number());
  const auto backend = cpu::make_backend(read_number());
  Block text;
  const Plan plan(parse({text.bytes().begin(), text.bytes().end()}, dtype), *backend);

  std::vector<Block> storages;
  std::vector<char*> tensors;
  for (int64_t left = read_number(); left > 0; --left) {
    char* start = storages.emplace_back().bytes().data();
    tensors.push_back(start + read_number());
  }
  // The last tensor is the scratch, if the plan needs any.
  if (!tensors.empty()) plan.run(tensors.data(), tensors.back(), {{1, fork_join}});

  std::vector<int64_t> summary{plan.scratch_bytes()};
  summary.insert(summary.end(), plan.pass_dims().begin(), plan.pass_dims().end());
  write_block(std::span(summary));
  for (Block& storage : storages) write_block(storage.bytes());
  std::fflush(stdout);
}

}  // namespace
}  // namespace torchdwt

int main() {
  while (true) torchdwt::serve_request();
}

// JSON as Python's `json.dumps` writes it. Asking a value for what it is not raises an error.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace torchdwt {

class Json {
 public:
  static Json parse(std::string_view text);

  const Json* find(std::string_view field) const;  // null if it is absent
  const Json& operator[](std::string_view field) const;
  const std::vector<Json>& items() const;

  bool flag() const;
  double number() const;
  int64_t integer(int64_t low, int64_t high) const;
  std::vector<double> numbers() const;
  const std::string& text() const;  // with its escapes as they were written
  // The place of its text among the `names`.
  int choice(std::span<const std::string_view> names) const;

 private:
  class Parser;
  enum class Kind { flag, number, text, list, object };

  void expect(bool condition, const char* wanted) const;

  Kind kind_ = Kind::number;
  std::string field_;  // the nearest that holds it
  double number_ = 0;
  std::string text_;
  std::vector<Json> items_;
};

}  // namespace torchdwt

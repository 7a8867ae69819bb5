#include "core/json.h"

#include <algorithm>
#include <cmath>
#include <locale>
#include <sstream>

#include "core/require.h"

namespace torchdwt {

class Json::Parser {
 public:
  explicit Parser(std::string_view text) : rest_(text) { reals_.imbue(std::locale::classic()); }

  Json whole() {
    Json json = value("description", 0);
    require(rest_.empty(), kMalformed);
    return json;
  }

 private:
  static constexpr const char* kMalformed = "the description is not JSON";
  static constexpr int kMaxDepth = 10;

  Json value(const std::string& field, int depth) {
    require(depth < kMaxDepth, "the description is nested too deeply");
    Json json;
    json.field_ = field;
    if (takes("[")) {
      json.kind_ = Kind::list;
      while (continues("]", json)) json.items_.push_back(value(field, depth + 1));
    } else if (takes("{")) {
      json.kind_ = Kind::object;
      while (continues("}", json)) {
        require(takes("\""), kMalformed);
        const std::string name = rest_of_text();
        require(takes(":"), kMalformed);
        json.items_.push_back(value(name, depth + 1));
      }
    } else if (takes("\"")) {
      json.kind_ = Kind::text;
      json.text_ = rest_of_text();
    } else if (const bool set = takes("true"); set || takes("false")) {
      json.kind_ = Kind::flag;
      json.number_ = set;
    } else {
      json.number_ = number();
    }
    return json;
  }

  // Takes that token if it is the next, spaces aside.
  bool takes(std::string_view token) {
    while (rest_.starts_with(' ')) rest_.remove_prefix(1);
    const bool found = rest_.starts_with(token);
    if (found) rest_.remove_prefix(token.size());
    return found;
  }

  // Whether another item of a list or an object follows.
  bool continues(std::string_view end, const Json& parent) {
    if (takes(end)) return false;
    require(parent.items_.empty() || takes(","), kMalformed);
    return true;
  }

  std::string rest_of_text() {
    size_t length = 0;
    while (length < rest_.size() && rest_[length] != '"') length += rest_[length] == '\\' ? 2 : 1;
    require(length < rest_.size(), kMalformed);
    const std::string text(rest_.substr(0, length));
    rest_.remove_prefix(length + 1);
    return text;
  }

  // By a stream, since libc++ has no from_chars for doubles, and strtod depends on the locale.
  double number() {
    const std::string_view word = rest_.substr(0, rest_.find_first_of(",]}"));
    rest_.remove_prefix(word.size());
    double real = 0;
    reals_.clear();
    reals_.str(std::string(word));
    // libc++ reads a subnormal number rightly, but reports it as a failure.
    const bool read = reals_ >> real || std::fpclassify(real) == FP_SUBNORMAL;
    require(read && reals_.eof(), kMalformed);
    return real;
  }

  std::string_view rest_;
  std::istringstream reals_;
};

Json Json::parse(std::string_view text) { return Parser(text).whole(); }

void Json::expect(bool condition, const char* wanted) const {
  if (!condition) refuse("the description's \"" + field_ + "\" must be " + wanted);
}

const Json* Json::find(std::string_view field) const {
  expect(kind_ == Kind::object, "an object");
  const auto found = std::ranges::find(items_, field, &Json::field_);
  return found == items_.end() ? nullptr : &*found;
}

const Json& Json::operator[](std::string_view field) const {
  const Json* found = find(field);
  if (!found) refuse("the description lacks \"" + std::string(field) + '"');
  return *found;
}

const std::vector<Json>& Json::items() const {
  expect(kind_ == Kind::list, "a list");
  return items_;
}

bool Json::flag() const {
  expect(kind_ == Kind::flag, "true or false");
  return number_ != 0;
}

double Json::number() const {
  expect(kind_ == Kind::number, "a number");
  return number_;
}

int64_t Json::integer(int64_t low, int64_t high) const {
  expect(number() >= low && number_ <= high && number_ == std::floor(number_), "in its range");
  return static_cast<int64_t>(number_);
}

std::vector<double> Json::numbers() const {
  std::vector<double> values;
  for (const Json& item : items()) values.push_back(item.number());
  return values;
}

const std::string& Json::text() const {
  expect(kind_ == Kind::text, "a string");
  return text_;
}

int Json::choice(std::span<const std::string_view> names) const {
  const auto found = std::ranges::find(names, text());
  expect(found != names.end(), "a name that this release knows");
  return static_cast<int>(found - names.begin());
}

}  // namespace torchdwt

#include "instruction.h"

#include <cctype>
#include <cstring>

namespace sass {
namespace {

bool consume(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

void replace_all(std::string& text, std::string_view old, std::string_view with) {
  for (size_t at; (at = text.find(old)) != text.npos;) text.replace(at, old.size(), with);
}

int64_t number(std::string_view text) { return std::stoll(std::string(text), nullptr, 0); }

// Whether the text is `letter` and a number or `special`, perhaps after a U: R4, URZ, UP0, PT.
bool is_numbered(std::string_view text, std::string_view letter, char special) {
  consume(text, "U");
  return consume(text, letter) && !text.empty() && (std::isdigit(text[0]) || text[0] == special);
}

int register_index(std::string_view text) {
  const int first = consume(text, "U") ? kUniformRegisters : 0;
  return text[1] == 'Z' ? kZeroRegister : first + number(text.substr(1));
}

bool is_predicate(std::string_view text) {
  consume(text, "!");
  return is_numbered(text, "P", 'T') || text.ends_with(".SIGN");
}

Predicate parse_predicate(std::string_view text) {
  const bool inverted = consume(text, "!");
  if (text.ends_with(".SIGN")) return {register_index(text), inverted, true};
  const int first = consume(text, "U") ? kUniformPredicates : 0;
  return {text[1] == 'T' ? kTruePredicate : first + (text[1] - '0'), inverted};
}

// As in R2.64+UR4+0x10, or R7.X4+-0x8.
void parse_address(std::string_view text, Value& value) {
  for (const std::string_view term : split(text, "+")) {
    if (term[0] == 'U') {
      value.uniform = register_index(term);
    } else if (term[0] == 'R') {
      value.index = register_index(term);
      value.wide = term.ends_with(".64");
      if (const size_t at = term.find(".X"); at != term.npos) {
        value.scale = number(term.substr(at + 2));
      }
    } else {
      value.offset = number(term);
    }
  }
}

// As in R4.B2, R4.H1 or R4.H0_H0.
void parse_selection(std::string_view text, Value& value) {
  const size_t dot = text.find('.');
  if (dot == text.npos) return;
  const std::string_view suffix = text.substr(dot + 1);
  check(suffix[0] == 'B' || suffix[0] == 'H', "an operand has an unknown suffix");
  value.bytes[0] = (suffix.back() - '0') * (suffix[0] == 'H' ? 2 : 1);
  value.bytes[1] = (suffix[1] - '0') * 2;
}

bool is_float(std::string_view text) {
  if (!consume(text, "-")) consume(text, "+");
  return !text.starts_with("0x") &&
         (std::isdigit(text[0]) || text.ends_with("INF") || text.ends_with("NAN"));
}

Value parse_value(std::string_view text, std::span<const Bank> banks) {
  Value value;
  if (text.starts_with("0x") || text.starts_with("-0x")) {
    value.bits = number(text);
    return value;
  }
  value.negated = consume(text, "-");
  value.inverted = consume(text, "~");
  value.absolute = consume(text, "|");
  if (is_numbered(text, "R", 'Z')) {
    value.kind = Value::Kind::in_register;
    value.index = register_index(text);
    parse_selection(text, value);
  } else if (text.starts_with("c[")) {
    const auto parts = split(text, "[]");
    value.kind = Value::Kind::constant;
    value.bank = number(parts[1]);
    parse_address(parts[2], value);
    if (parts.size() > 3) parse_selection(parts[3], value);
    check(value.bank < std::ssize(banks) && !banks[value.bank].empty(), "unknown constant bank");
    std::memcpy(&value.bits, &banks[value.bank][uint16_t(value.offset)], sizeof value.bits);
  } else if (text[0] == '[') {
    value.kind = Value::Kind::address;
    parse_address(text.substr(1, text.size() - 2), value);
  } else {
    value.kind = Value::Kind::name;
    value.name = text;
    value.index =
        std::isdigit(text.back()) ? number(text.substr(text.find_first_of("0123456789"))) : 0;
  }
  return value;
}

}  // namespace

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> words;
  for (size_t begin = 0; (begin = text.find_first_not_of(separators, begin)) != text.npos;) {
    words.push_back(text.substr(begin, text.find_first_of(separators, begin) - begin));
    begin += words.back().size();
  }
  return words;
}

Instruction parse(std::string_view text, const uint64_t* encoding, std::span<const Bank> banks) {
  std::string plain(text.substr(0, text.find("(*")));  // without the disassembler's remarks
  replace_all(plain, ".reuse", "");
  replace_all(plain, "] [", "][");
  const std::vector<std::string_view> words = split(plain, " ,");
  auto word = words.begin();

  Instruction result;
  if (word->starts_with("@")) result.guard = parse_predicate(word++->substr(1));
  const std::vector<std::string_view> name = split(*word++, ".");
  result.opcode = name[0];
  result.modifiers.assign(name.begin() + 1, name.end());
  for (const std::string& modifier : result.modifiers) {
    const size_t index = index_of_modifier(modifier);
    if (index < result.modifier_bits.size()) result.modifier_bits[index] = true;
  }

  for (; word != words.end(); ++word) {
    if (is_predicate(*word)) {
      result.predicates.push_back(parse_predicate(*word));
      continue;
    }
    result.leading_predicates = result.predicates.size();
    if (!is_float(*word)) {
      result.values.push_back(parse_value(*word, banks));
    } else if (!is_float(word[-1])) {  // two halves are printed apart, but are one immediate
      result.values.emplace_back().bits = encoding[0] >> 32;  // the text lacks a NaN's bits
    }
  }

  // The layout is from "Dissecting the NVIDIA Volta GPU Architecture via Microbenchmarking", by
  // Jia, Maggioni, Staiger and Scarpazza.
  const unsigned scoreboard = encoding[1] >> 46 & 7;
  result.holds = scoreboard < kScoreboards ? 1u << scoreboard : 0;
  result.waits_for = encoding[1] >> 52 & 63;
  return result;
}

}  // namespace sass

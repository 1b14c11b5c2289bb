package explain

import (
	"strings"
	"unicode/utf16"
)

// What a byte asks of the text that it stands in.
const (
	needsCare   = 1 << iota // may be part of :- or //, which end a bare constant
	needsQuotes             // never stands in a bare constant
	needsEscape             // is not printable ASCII, or means something inside quotes
	notFirst                // never starts a bare constant
)

var byteClasses = func() (classes [256]uint8) {
	for c := range classes {
		switch {
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
		case 'A' <= c && c <= 'Z', c == '_', c == ':', c == '@':
			classes[c] = notFirst
		case c == '-', c == '/':
			classes[c] = notFirst | needsCare
		case c < ' ', c > '~', c == '"', c == '\\':
			classes[c] = notFirst | needsQuotes | needsEscape
		default:
			classes[c] = notFirst | needsQuotes
		}
	}
	return classes
}()

// isBare reports whether a name reads back the same with no quotes. It looks at each byte once,
// because every answer's header pays for it.
func isBare(name string) bool {
	var seen uint8
	for i := range len(name) {
		seen |= byteClasses[name[i]]
	}
	if name == "" || seen&needsQuotes != 0 || byteClasses[name[0]] != 0 {
		return false
	}
	return seen&needsCare == 0 || !strings.Contains(name, ":-") && !strings.Contains(name, "//")
}

// appendASCII appends a rune as it stands in a JSON string of printable ASCII.
func appendASCII(out []byte, r rune) []byte {
	const hex = "0123456789abcdef"
	switch {
	case r == '"' || r == '\\':
		return append(out, '\\', byte(r))
	case ' ' <= r && r <= '~':
		return append(out, byte(r))
	case r > 0xffff:
		high, low := utf16.EncodeRune(r)
		return appendASCII(appendASCII(out, high), low)
	}
	return append(out, '\\', 'u', hex[r>>12&15], hex[r>>8&15], hex[r>>4&15], hex[r&15])
}

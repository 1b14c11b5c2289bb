package strictjson

import (
	"bytes"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// HasHalfSurrogate reports whether JSON text escapes one half of a surrogate pair without the other.
// Decoding turns that into U+FFFD, which would merge different names.
func HasHalfSurrogate(text []byte) bool {
	const escapeSize = len(`\ud800`)
	unitAt := func(at int) rune {
		if at+escapeSize > len(text) || !bytes.HasPrefix(text[at:], []byte(`\u`)) {
			return 0
		}
		unit, _ := strconv.ParseUint(string(text[at+2:at+escapeSize]), 16, 16) // a bad escape is the decoder's to refuse
		return rune(unit)
	}
	for at := 0; at < len(text); at++ {
		plain := bytes.IndexByte(text[at:], '\\')
		if plain < 0 {
			break
		}
		at += plain
		if unit := unitAt(at); utf16.IsSurrogate(unit) {
			at += escapeSize
			if utf16.DecodeRune(unit, unitAt(at)) == utf8.RuneError {
				return true
			}
		}
		at++ // what is escaped may be a backslash
	}
	return false
}

package audit

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

var now = time.Date(2027, 1, 31, 9, 30, 0, 0, time.UTC)

func TestParseTime(t *testing.T) {
	for text, want := range map[string]string{
		"now": "2027-01-31T09:30:00Z", "today": "2027-01-31T00:00:00Z", "Yesterday": "2027-01-30T00:00:00Z",
		"24h": "2027-01-30T09:30:00Z", "1h30m": "2027-01-31T08:00:00Z", "1.5d": "2027-01-29T21:30:00Z", "1w": "2027-01-24T09:30:00Z",
		"2026-05-01": "2026-05-01T00:00:00Z", "2026-05-01 10:20": "2026-05-01T10:20:00Z", "2026-05-01T10:00:00+02:00": "2026-05-01T08:00:00Z",
		"": "", "-1h": "", "7": "", "d": "", "99999999999d": "", "2026-13-01": "", "last week": "",
	} {
		got, err := ParseTime(text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format(time.RFC3339) != want {
			t.Errorf("%q gave %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "512": 512, "500MB": 500e6, "4GiB": 4 << 30, "1.5gi": 3 << 29, "": -1, "-1": -1, "1 GB": -1, "1e3": -1, "9999999999TB": -1,
	} {
		if got, err := ParseSize(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("%q gave %d, %v; want %d", text, got, err, want)
		}
	}
}

func FuzzAgesAndSizesReadBack(f *testing.F) {
	for _, seed := range []string{"90d", "4GiB", "1h30m", "0", "2026-05-01"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var age, ageAgain Age
		if age.Set(text) == nil && (age < 0 || ageAgain.Set(age.String()) != nil || age != ageAgain) {
			t.Errorf("%q is the age %v, which reads back as %v", text, age, ageAgain)
		}
		if size, err := ParseSize(text); err == nil && size < 0 {
			t.Errorf("%q is the size %d", text, size)
		}
		if instant, err := ParseTime(text, now); err == nil && instant.UTC().Year() > 9999 {
			t.Errorf("%q is %v, which does not sort as text", text, instant)
		}
	})
}

func FuzzJSONIsExactAndPrintable(f *testing.F) {
	f.Add("a < b \x1b[2J \u009b31m \u202e \x7f é \U000e0001")
	f.Fuzz(func(t *testing.T, text string) {
		line, err := AppendJSON(nil, text)
		var back string
		if err != nil || json.Unmarshal(line, &back) != nil || utf8.ValidString(text) && back != text {
			t.Errorf("%q came back as %q, %v", text, back, err)
		}
		if strings.ContainsFunc(string(line), func(r rune) bool { return !strconv.IsPrint(r) }) {
			t.Errorf("%q holds a control character", line)
		}
	})
}

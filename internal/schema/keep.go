package schema

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"strconv"
	"time"
)

// How long a deleted row is kept.
const (
	DefaultKeep               = 30 * day
	Forever     time.Duration = math.MaxInt64

	day = 24 * time.Hour
)

// maxDays is a hundred years.
const maxDays = 36_500

var (
	keepPattern = regexp.MustCompile(`^(?:(\d+(?:\.\d+)?)w)?(?:(\d+(?:\.\d+)?)d)?(\d.*)?$`)
	errKeep     = errors.New("give a time such as 90d, 2w or 12h, or forever")
)

// ParseKeep reads the value of the setting Keep.
func ParseKeep(text string) (time.Duration, error) {
	if text == "forever" {
		return Forever, nil
	}
	parts := keepPattern.FindStringSubmatch(text)
	if parts == nil || text == "" {
		return 0, errKeep
	}
	weeks, _ := strconv.ParseFloat(parts[1], 64) // one that is left out is 0
	days, _ := strconv.ParseFloat(parts[2], 64)
	keep, err := time.ParseDuration(cmp.Or(parts[3], "0"))
	if keep += time.Duration((7*weeks + days) * float64(day)); err != nil || keep < 0 || 7*weeks+days > maxDays {
		return 0, errKeep
	}
	return keep, nil
}

// KeepOf is ParseKeep for what is stored. What it cannot read, such as a later version's, forgets nothing.
func KeepOf(setting string) time.Duration {
	if setting == "" {
		return DefaultKeep
	}
	keep, err := ParseKeep(setting)
	if err != nil {
		return Forever
	}
	return keep
}

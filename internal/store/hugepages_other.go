//go:build !linux

package store

func useHugePages([]ID) {}

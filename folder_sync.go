package synql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/synql-go/synql/p2p"
	"github.com/synql-go/synql/p2p/exchange"
	"github.com/synql-go/synql/p2p/folder"
	"github.com/synql-go/synql/p2p/member"
)

// visitFolder syncs once through a folder, and adds to moved.
func (r *Replica) visitFolder(ctx context.Context, f folder.Folder, direction exchange.Direction, moved *exchange.Result) (folder.Report, error) {
	report, err := f.Sync(ctx, direction)
	moved.Sent, moved.Received = moved.Sent+report.Sent, moved.Received+report.Received
	for _, name := range report.Admitted {
		r.config.logger.Info("admitted", "member", name)
	}
	if errors.Is(err, folder.ErrAway) {
		err = fmt.Errorf("%w; if it was emptied, add it again", err)
	}
	return report, folderFault(f.Path, err)
}

// maxSkipsLogged keeps a folder full of placeholders from filling the log.
const maxSkipsLogged = 5

// logFolder warns of what a report has that an earlier one did not.
func (r *Replica) logFolder(path string, report, earlier folder.Report) {
	if report.Inviter != earlier.Inviter && report.Inviter != "" {
		r.config.logger.Warn("not admitted yet; changes come once the inviter has synced with the folder", "inviter", report.Inviter, "folder", path)
	}
	skipped := slices.DeleteFunc(slices.Clone(report.Skipped), func(s folder.Skipped) bool { return slices.Contains(earlier.Skipped, s) })
	for _, s := range skipped[:min(len(skipped), maxSkipsLogged)] {
		r.config.logger.Warn("passed over for now", "folder", path, "file", s.File, "reason", s.Reason)
	}
	if len(skipped) > maxSkipsLogged {
		r.config.logger.Warn("passed over more; see synql folder list", "folder", path, "files", len(skipped)-maxSkipsLogged)
	}
}

func (r *Replica) isFolder(ctx context.Context, path string) bool {
	paths, _ := r.file.Folders(ctx) // a file that cannot be read is for the exchange to report
	return indexOfFolder(paths, path) >= 0
}

func (r *Replica) exchangeWithFolder(ctx context.Context, path string, direction exchange.Direction) (moved exchange.Result, err error) {
	node, err := r.node(ctx)
	if err != nil {
		return moved, err
	}
	paths, err := r.file.Folders(ctx)
	if at := indexOfFolder(paths, path); at >= 0 {
		var report folder.Report
		report, err = r.visitFolder(ctx, r.folder(paths[at], node.Key()), direction, &moved)
		r.logFolder(paths[at], report, folder.Report{})
	}
	return moved, err
}

// exchangeWithFoldersAndMembers takes from each folder, syncs with the members that answer, and
// then gives to each folder. So each hears what any has to say, and of a revocation first.
// It fails if none of them could be used, or if a folder that is there could not.
func (r *Replica) exchangeWithFoldersAndMembers(ctx context.Context, node *p2p.Node, paths []string, direction exchange.Direction) (moved exchange.Result, err error) {
	for _, path := range paths {
		if direction == exchange.Both {
			_, err := r.visitFolder(ctx, r.folder(path, node.Key()), exchange.Pull, &moved)
			if (folderStore{}).Unable(err) { // any other comes again below
				return moved, err
			}
		}
	}
	outcomes, offline := node.SyncEach(ctx, direction)
	if errors.Is(offline, ErrRevoked) {
		return moved, r.fault(offline)
	}
	reached := offline == nil
	var away, failed []error
	for _, path := range paths {
		report, err := r.visitFolder(ctx, r.folder(path, node.Key()), direction, &moved)
		r.logFolder(path, report, folder.Report{})
		if errors.Is(err, ErrUnreachable) {
			away = append(away, err)
		} else {
			reached, failed = true, append(failed, err)
		}
	}
	for _, o := range outcomes {
		moved.Sent, moved.Received = moved.Sent+o.Sent, moved.Received+o.Received
		if o.Err != nil && !errors.Is(o.Err, ErrUnreachable) && ctx.Err() == nil { // a folder is for members that are away
			r.config.logger.Warn("not synced", "member", o.Member.Name, "error", o.Err)
		}
	}
	if !reached {
		return moved, errors.Join(away...)
	}
	for _, err := range away {
		r.config.logger.Warn("not synced", "error", err)
	}
	return moved, errors.Join(failed...)
}

// folderEvery is how often a server looks at each folder. Few of them tell when they have changed.
const folderEvery = 2 * time.Second

// serveFolders syncs through the replica's folders until ctx ends, also through those that are added meanwhile.
// It keeps present set while any of them is there.
func (r *Replica) serveFolders(ctx context.Context, key *member.Key, present *atomic.Bool) {
	reports, complaints := map[string]folder.Report{}, map[string]string{}
	for {
		paths, _ := r.file.Folders(ctx) // the server itself reports a replica that cannot be read
		found := false
		for _, path := range paths {
			f := r.folder(path, key)
			f.Found = func() { found = true; present.Store(true) }
			report, err := r.visitFolder(ctx, f, exchange.Both, new(exchange.Result))
			switch {
			case ctx.Err() != nil:
				return
			case err == nil && complaints[path] != "":
				r.config.logger.Info("the folder can be used again", "folder", path)
				delete(complaints, path)
			case err != nil && err.Error() != complaints[path]:
				r.config.logger.Warn("not synced; trying again", "error", err)
				complaints[path] = err.Error()
			}
			r.logFolder(path, report, reports[path])
			reports[path] = report
		}
		present.Store(found)
		select {
		case <-ctx.Done():
			return
		case <-time.After(folderEvery):
		}
	}
}

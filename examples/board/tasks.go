package main

import (
	"context"
	"database/sql"
	"encoding/json"
)

type project struct {
	ID    int64
	Name  string
	Tasks []struct {
		ID                 int64
		Title, Description string
		Done               int
		Tags               []string
	}
}

// An ordinary schema: nothing in it is for synql's sake.
const schema = `
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS project (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS tag (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS task (
	id INTEGER PRIMARY KEY,
	project_id INTEGER NOT NULL REFERENCES project,
	title TEXT NOT NULL,
	description TEXT NOT NULL DEFAULT '',
	done INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS task_tag (
	task_id INTEGER NOT NULL REFERENCES task ON DELETE CASCADE,
	tag_id INTEGER NOT NULL REFERENCES tag ON DELETE CASCADE,
	PRIMARY KEY (task_id, tag_id)
);`

// edits are the page's forms, and the statements that each runs in one transaction.
var edits = map[string][]string{
	"/projects":             {`INSERT INTO project (name) VALUES (:text)`},
	"/projects/{id}/tasks":  {`INSERT INTO task (project_id, title) VALUES (:id, :text)`},
	"/projects/{id}/delete": {`DELETE FROM task WHERE project_id = :id`, `DELETE FROM project WHERE id = :id`},

	"/tasks/{id}/title":       {`UPDATE task SET title = :text WHERE id = :id`},
	"/tasks/{id}/description": {`UPDATE task SET description = :text WHERE id = :id`},
	"/tasks/{id}/done":        {`UPDATE task SET done = :text <> '' WHERE id = :id`},
	"/tasks/{id}/delete":      {`DELETE FROM task WHERE id = :id`},
	"/tasks/{id}/untag":       {`DELETE FROM task_tag WHERE task_id = :id AND tag_id = (SELECT id FROM tag WHERE name = :text)`},
	"/tasks/{id}/tag": {
		`INSERT OR IGNORE INTO tag (name) VALUES (:text)`,
		`INSERT OR IGNORE INTO task_tag SELECT :id, id FROM tag WHERE name = :text`,
	},
}

func edit(ctx context.Context, db *sql.DB, statements []string, id, text string) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after Commit
	for _, statement := range statements {
		if _, err := tx.ExecContext(ctx, statement, sql.Named("id", id), sql.Named("text", text)); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// readProjects uses one statement, so that a merge cannot fall between two.
func readProjects(ctx context.Context, db *sql.DB) (projects []project, err error) {
	var data []byte
	err = db.QueryRowContext(ctx, `
		SELECT json_group_array(json_object('ID', p.id, 'Name', p.name, 'Tasks', json((
			SELECT json_group_array(json_object('ID', t.id, 'Title', title, 'Description', description, 'Done', done, 'Tags', json((
				SELECT json_group_array(name ORDER BY name) FROM task_tag JOIN tag ON tag.id = tag_id WHERE task_id = t.id
			))) ORDER BY t.id) FROM task t WHERE project_id = p.id
		))) ORDER BY p.name) FROM project p`).Scan(&data)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(data, &projects)
	return projects, err
}

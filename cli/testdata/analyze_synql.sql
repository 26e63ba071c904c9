CREATE TABLE band(id INTEGER PRIMARY KEY, name TEXT UNIQUE, founded INT CHECK (founded > 0), ended INT,
  CHECK (founded -- a comment
    <= ended));
CREATE TABLE song(title TEXT PRIMARY KEY,
  band INT REFERENCES band ON DELETE CASCADE, writer INT REFERENCES band, guest INT REFERENCES band ON DELETE SET NULL);
CREATE UNIQUE INDEX spelling ON song(lower(title)) WHERE title <> 'two  spaces';

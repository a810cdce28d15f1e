<?php
// Goes through extensions in C and C++ whose libraries allocate for themselves.
$digest = hash_init('sha256');
$database = new SQLite3(':memory:');
$database->exec('create table words (word text)');
$collator = new Collator('de_DE');

for ($round = 1; $round <= 40; $round++) {
    $words = array_map(fn($i) => mb_strtoupper("grüße $i ") . md5("$round $i"), range(1, 20 * $round));
    $collator->sort($words);
    $document = new DOMDocument();
    $list = $document->appendChild($document->createElement('list'));
    foreach ($words as $word) {
        $list->appendChild($document->createElement('word', $word));
        $database->exec("insert into words values ('$word')");
    }
    $text = gzuncompress(gzcompress($document->saveXML()));
    hash_update($digest, iconv('UTF-8', 'UTF-16LE', simplexml_load_string($text)->word[$round]));
    hash_update($digest, (new NumberFormatter('fr', NumberFormatter::SPELLOUT))->format($round ** 4));
}
hash_update($digest, $database->querySingle('select group_concat(word) from words'));
echo hash_final($digest), "\n";
